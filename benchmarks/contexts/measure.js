import { sample } from '../support/sample.js';
import { CHILDREN } from './workloads.js';

const [subject, workload] = process.argv.slice(2);
const workloads = await import(`./subjects/${subject}.js`);
const options = workload === 'fanOut' ? { count: CHILDREN, isFixed: true } : {};
console.log(JSON.stringify(workloads[workload] ? await sample(workloads[workload], options) : []));
