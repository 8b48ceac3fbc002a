// Runs the specs of one file whose title has the given text. Mocha's own command does not work in Node 22.3.
import Mocha from 'mocha';
import { mochaHooks } from './hooks.js';

const [file, fgrep] = process.argv.slice(2);
const mocha = new Mocha({ rootHooks: mochaHooks, fgrep, failZero: true, timeout: 60_000 }).addFile(file);
await mocha.loadFilesAsync();
mocha.run((failures) => (process.exitCode = failures > 0 ? 1 : 0));
