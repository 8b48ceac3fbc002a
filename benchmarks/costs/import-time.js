const start = performance.now();
const { background } = await import('stoptree');
const elapsed = performance.now() - start;
background.throwIfDone();
console.log(JSON.stringify([elapsed]));
