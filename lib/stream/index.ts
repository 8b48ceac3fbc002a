export { pipeline } from './pipeline.js';
export { read } from './read.js';
