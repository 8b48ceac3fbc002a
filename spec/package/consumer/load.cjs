const [how, name] = process.argv.slice(2);
const print = (namespace) => console.log(JSON.stringify(Object.keys(namespace)));

if (how === 'require') print(require(name));
else void import(name).then(print);
