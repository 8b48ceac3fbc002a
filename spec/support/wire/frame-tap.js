import { EventEmitter, once } from 'node:events';
import net from 'node:net';
import { listenBare, LOOPBACK } from '../sockets.js';
import { afterSpec } from '../teardown.js';

const TYPES = ['DATA', 'HEADERS', 'PRIORITY', 'RST_STREAM', 'SETTINGS', 'PUSH_PROMISE', 'PING', 'GOAWAY'];
const [PREFACE_LENGTH, FRAME_HEAD] = [24, 9];

/**
 * Passes plain HTTP/2 on to `port`, and lists its frames, as in 'client DATA', 'client END_STREAM' or 'server PING ACK'.
 * Only the wire shows whether a stream was ended before it was reset.
 */
export async function startFrameTap(port) {
  const frames = [];
  const sockets = [];
  const changes = new EventEmitter();
  const note = (frame) => {
    frames.push(frame);
    changes.emit('change');
  };
  const proxy = net.createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const server = net.connect({ ...LOOPBACK, port, allowHalfOpen: true, noDelay: true });
    sockets.push(client, server);
    for (const socket of [client, server]) socket.on('error', () => [client, server].forEach((end) => end.destroy()));
    client.pipe(server).pipe(client);
    readFrames(client, PREFACE_LENGTH, (frame) => note(`client ${frame}`));
    readFrames(server, 0, (frame) => note(`server ${frame}`));
    client.on('end', () => note('client FIN'));
    server.on('end', () => note('server FIN'));
  });
  const cut = () => sockets.forEach((socket) => socket.destroy());
  const tapPort = await listenBare(proxy);
  afterSpec(cut);

  const count = (frame, from = 0) => frames.slice(from).filter((each) => each === frame).length;
  return {
    port: tapPort,
    frames,
    cut,
    /** Refuses new connections, as the server behind it does after a drain. */
    stopListening: () => void proxy.close(),
    /** Drops all that comes from now on, as a dead peer would. */
    goSilent: () => sockets.forEach((socket) => socket.unpipe().resume()),
    /** Resolves once `frame` has passed, at any time. */
    async saw(frame) {
      while (count(frame) === 0) await once(changes, 'change');
    },
    /** Resolves once `frame` has passed that many more times. */
    async sees(frame, times = 1) {
      const from = frames.length;
      while (count(frame, from) < times) await once(changes, 'change');
    },
  };
}

function readFrames(socket, skipped, onFrame) {
  let input = Buffer.alloc(0);
  let start = skipped;
  socket.on('data', (chunk) => {
    input = Buffer.concat([input, chunk]);
    while (input.length >= start + FRAME_HEAD) {
      const end = start + FRAME_HEAD + input.readUIntBE(start, 3);
      if (input.length < end) return;
      const type = TYPES[input[start + 3]] ?? 'OTHER';
      const hasFirstFlag = (input[start + 4] & 1) !== 0;
      onFrame(type === 'PING' && hasFirstFlag ? 'PING ACK' : type);
      if (hasFirstFlag && ['DATA', 'HEADERS'].includes(type)) onFrame('END_STREAM');
      [input, start] = [input.subarray(end), 0];
    }
  });
}
