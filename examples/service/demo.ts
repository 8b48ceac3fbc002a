// `npm start`: runs service.ts in a process of its own, gives it work, sends it SIGTERM, and shows how each part ends.
import { spawn } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { type ServiceError, status } from '@grpc/grpc-js';
import { background } from 'stoptree';
import { callStream, callUnary } from 'stoptree/grpc';
import { type Chunk, connectToWorkshop } from './workshop.js';

const DOWNLOAD_BYTES = 2_000_000;
const GRACE = '2000';
const token = randomUUID();
let signalledAt: number | undefined = undefined;

function heading(text: string): void {
  console.log(`\n${text}\n`);
}

function show(part: string, text: string): void {
  const time = signalledAt === undefined ? '' : `+${Math.round(performance.now() - signalledAt)} ms`.padStart(8) + '  ';
  console.log(`  ${time}${part.padEnd(17)} ${text}`);
}

function showCancelled(part: string, error: unknown): void {
  const { code, details } = error as ServiceError;
  show(part, `cancelled when the grace ran out: ${status[code]}, "${details}"`);
}

function writeLargeFile(): string {
  const folder = mkdtempSync(join(tmpdir(), 'stoptree-demo-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const file = join(folder, 'large.txt');
  writeFileSync(file, randomBytes(DOWNLOAD_BYTES / 2).toString('hex'));
  return file;
}

/** `says(pattern)` resolves with the next line of its output that matches, and rejects if it exits first. */
function startService() {
  const file = fileURLToPath(new URL('service.ts', import.meta.url));
  const child = spawn(process.execPath, ['--import', import.meta.resolve('tsx'), file], {
    env: { ...process.env, PORT: '0', GRPC_PORT: '0', GRACE, ADMIN_TOKEN: token, DOWNLOAD_FILE: writeLargeFile() },
  });
  process.on('exit', () => child.kill());
  const exited = once(child, 'close') as Promise<[code: number | null]>;
  const output = createInterface({ input: child.stdout });
  const logged: string[] = [];
  createInterface({ input: child.stderr }).on('line', (line) => logged.push(line));
  const says = (pattern: RegExp) =>
    new Promise<RegExpExecArray>((resolve, reject) => {
      output.on('line', (line) => {
        const match = pattern.exec(line);
        if (match) resolve(match);
      });
      void exited.then(() => reject(new Error(`The service exited without saying ${pattern}:\n${logged.join('\n')}`)));
    });
  return { child, exited, logged, says };
}

async function finishClock(response: Response): Promise<void> {
  const lastEvent = (await response.text()).trim().split('\n').at(-1);
  show('GET /clock', `ended itself on the drain, with "${lastEvent}"`);
}

async function finishDownload(first: Chunk, rest: AsyncIterable<Chunk>): Promise<void> {
  const chunks = [first.gzip];
  try {
    for await (const { gzip } of rest) chunks.push(gzip);
  } catch (error) {
    // Only on a machine so busy that the grace is too short for it.
    return showCancelled('gRPC Download', error);
  }
  show('gRPC Download', `finished within the grace: all ${gunzipSync(Buffer.concat(chunks)).length} bytes unzip`);
}

// An interrupted demo still removes its file and stops its service.
process.once('SIGINT', () => process.exit(130)).once('SIGTERM', () => process.exit(143));

const service = startService();
const [, grpcAddress = '', front = ''] = await service.says(/gRPC on (\S+), HTTP on (\S+)/);
const workshop = connectToWorkshop(grpcAddress);
heading(`1. The service is process ${service.child.pid}: gRPC on ${grpcAddress}, HTTP on ${front}`);
show('GET /primes', `HTTP → gRPC → worker: ${(await (await fetch(`${front}/primes?below=1000`)).text()).trim()}`);

heading('2. Three clients give it work');
const clock = await fetch(`${front}/clock`);
show('GET /clock', 'an endless stream of events');

const below = 4_000_000_000;
const counting = service.says(new RegExp(`counting the primes below ${below}`));
const count = callUnary(background, (options, done) => workshop.countPrimes({ below }, options, done)).catch((error) =>
  showCancelled('gRPC CountPrimes', error),
);
await counting;
show('gRPC CountPrimes', 'hours of work, in a worker thread that never yields');

const download = callStream(background, (options) => workshop.download({}, options));
const first = await download.next();
if (first.done) throw new Error('The download was empty.');
show('gRPC Download', `a file of ${DOWNLOAD_BYTES} bytes through gzip, to a client that has paused`);

heading('3. Its live tree of contexts');
const tree = await fetch(`${front}/tree`, { headers: { authorization: `Bearer ${token}` } });
console.log((await tree.text()).trimEnd().replace(/^/gm, '  '));

heading(`4. SIGTERM: the tree drains at once, and what is left after ${GRACE} ms of grace is cancelled`);
const worker = service.says(/worker: (gave up .*)/).then(([, how = '']) => show('worker thread', how));
signalledAt = performance.now();
service.child.kill('SIGTERM');
await Promise.all([finishClock(clock).then(() => finishDownload(first.value, download)), count, worker]);
const [exitCode] = await service.exited;
show('the service', `exited with ${exitCode}, which says that work had to be cancelled`);
workshop.close();

heading('5. What it told its operator meanwhile');
for (const line of service.logged) console.log(`  ${line}`);

console.log('\nTo run it by hand: node --import tsx examples/service/service.ts, and Ctrl-C to stop it.');
