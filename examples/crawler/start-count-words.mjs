// On older releases of Node, `--import tsx` does not reach a worker thread. So the thread starts in JavaScript.
import { tsImport } from 'tsx/esm/api';

await tsImport('./count-words.ts', import.meta.url);
