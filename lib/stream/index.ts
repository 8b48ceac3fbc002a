export { pipeline } from './pipeline.js';
export { read } from './read.js';
export type { PipelineOptions } from './stage-types.js';
