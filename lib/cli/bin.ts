#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { describe, quote } from '../base/text.js';
import { toConsole } from '../logging/log.js';
import { parseSeconds, requestStop, secondsFromEnvironment } from './request-stop.js';

const USAGE = 'Usage: stoptree stop [--dir DIR] [--timeout SECONDS]';
const HELP = `${USAGE}

Asks the application that calls stopOnFile() to stop, and waits until it has.

  --dir DIR          The folder that the application watches. Default: $TMPDIR, else /tmp.
  --timeout SECONDS  How long to wait, such as 30, 1.5 or 30s. Default: $STOP_TIMEOUT_SECONDS, else 30.
  -h, --help         Show this text.
  -v, --version      Show the version.

Exits with 0 once it has stopped, 1 on a timeout or an error, and 2 for wrong usage. It is safe to run twice.`;

/** Throws for wrong usage, and otherwise gives what is to be done. */
function parse(): () => unknown {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      dir: { type: 'string' },
      timeout: { type: 'string' },
      help: { type: 'boolean', short: 'h' },
      version: { type: 'boolean', short: 'v' },
    },
  });
  if (values.help) return () => console.log(HELP);
  if (values.version) return () => console.log(version());
  const command = positionals.join(' ');
  if (command !== 'stop') throw new Error(command ? `unknown command ${quote(command)}` : 'a command is missing');
  if (values.dir === '') throw new Error('--dir must not be empty');
  const seconds = values.timeout === undefined ? secondsFromEnvironment() : parseSeconds(values.timeout);
  if (seconds === undefined) {
    throw new Error(`--timeout must be a number of seconds, got ${quote(values.timeout ?? '')}`);
  }
  return () => requestStop(values.dir, seconds);
}

function version(): string {
  const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
  return (JSON.parse(manifest) as { version: string }).version;
}

async function run(): Promise<number> {
  let action;
  try {
    action = parse();
  } catch (error) {
    toConsole({ message: `${describe(error)}\n${USAGE}` });
    return 2;
  }
  try {
    await action();
    return 0;
  } catch (error) {
    toConsole({ message: describe(error) });
    return 1;
  }
}

void run().then((code) => (process.exitCode = code));
