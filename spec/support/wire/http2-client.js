// Frames are written by hand, since Node's client would not send a reset in the same packet as its request.
const [DATA, HEADERS, RST_STREAM, SETTINGS, PING, GOAWAY, WINDOW_UPDATE] = [0, 1, 3, 4, 6, 7, 8];
const [END_STREAM, ACK, END_HEADERS] = [1, 1, 4];
const [HEADER_TABLE_SIZE, INITIAL_WINDOW_SIZE] = [1, 4];
const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
const FRAME_HEAD = 9;
const DEFAULT_WINDOW = 65_535;

/** Only streams run out of window. With or without stoptree, Node may never end a stream if the connection has. */
const CONNECTION_WINDOW = 2 ** 24;

/** The first block of headers on a connection confirms that the table has no room. */
const TABLE_UPDATE = /^20/;

/** `grpc-status` in HPACK's Huffman code. Its value follows as a length and plain digits. */
const GRPC_STATUS = Buffer.from('9acac8b21234da8f', 'hex');

/** Speaks HTTP/2 or gRPC over a Link, a frame at a time. Like a real client, it returns its window as it reads. */
export class Http2Client {
  /** By the index of the request: `{ head, body, isWhole }`. For gRPC the head is the status. */
  answers = [];
  /** The indexes of the requests that it has reset. */
  givenUp = new Set();
  /** The id of the last stream that the server's GOAWAY promises to answer. */
  lastStreamId;
  #link;
  #isGrpc;
  /** For each request, the frames that are still to be queued. */
  #unsent;
  #opened = 0;
  #input = Buffer.alloc(0);

  constructor(link, { requests, window = DEFAULT_WINDOW, isGrpc = false, keepalive }) {
    this.#link = link;
    this.#isGrpc = isGrpc;
    // A server treats a grpc-js client that pings in a way of its own.
    const more = keepalive?.includes('client') ? { 'user-agent': 'grpc-node-js/1' } : {};
    this.#unsent = requests.map((request, index) => framesOf(request, index, isGrpc, more));
    for (const [index, { reset }] of requests.entries()) if (reset) this.givenUp.add(index);
    // With no table, equal headers are equal bytes.
    const settings = Buffer.concat([setting(HEADER_TABLE_SIZE, 0), setting(INITIAL_WINDOW_SIZE, window)]);
    link.queue(PREFACE);
    link.queue(frame(SETTINGS, 0, 0, settings));
    link.queue(frame(WINDOW_UPDATE, 0, 0, uint32(CONNECTION_WINDOW)));
    link.on('data', (chunk) => this.#read(chunk));
  }

  get hasMoreToSend() {
    return this.#unsent.some((frames) => frames.length > 0);
  }

  /** `choice` picks among the open streams and the next one to open. */
  queueNext(choice = 0) {
    const candidates = this.#unsent.slice(0, this.#opened + 1).filter((frames) => frames.length > 0);
    const frames = candidates[choice % candidates.length];
    if (!frames) return;
    if (frames === this.#unsent[this.#opened]) this.#opened++;
    this.#link.queue(frames.shift());
  }

  queuePing() {
    this.#link.queue(frame(PING, 0, 0, Buffer.alloc(8)));
  }

  #read(chunk) {
    this.#input = Buffer.concat([this.#input, chunk]);
    while (this.#input.length >= FRAME_HEAD) {
      const input = this.#input;
      const end = FRAME_HEAD + input.readUIntBE(0, 3);
      if (input.length < end) return;
      this.#input = input.subarray(end);
      this.#onFrame(input[3], input[4], input.readUInt32BE(5), input.subarray(FRAME_HEAD, end));
    }
  }

  #onFrame(type, flags, id, payload) {
    if (type === SETTINGS && flags !== ACK) this.#link.queue(frame(SETTINGS, ACK, 0));
    // The server pings again only once it has this answer, which must not overtake the preface.
    if (type === PING && flags !== ACK) this.#link[this.#link.hasSent ? 'send' : 'queue'](frame(PING, ACK, 0, payload));
    if (type === GOAWAY) this.lastStreamId = payload.readUInt32BE(0);
    if (type !== DATA && type !== HEADERS) return;

    const answer = (this.answers[(id - 1) / 2] ??= { head: '', body: '', isWhole: false });
    answer.isWhole = (flags & END_STREAM) !== 0;
    if (type === HEADERS)
      answer.head += this.#isGrpc ? grpcStatusIn(payload) : payload.toString('hex').replace(TABLE_UPDATE, '');
    if (type === HEADERS || payload.length === 0) return;
    answer.body += payload.toString('latin1');
    this.#link.send(Buffer.concat([0, id].map((stream) => frame(WINDOW_UPDATE, 0, stream, uint32(payload.length)))));
  }
}

/** A gRPC message as it is framed on the wire. */
export function grpcMessage(text) {
  return Buffer.concat([Buffer.alloc(1), uint32(text.length), Buffer.from(text, 'latin1')]);
}

/** `reset` takes the place of the frames after its first `after`. */
function framesOf({ kind, upload, reset }, index, isGrpc, moreFields) {
  const id = 2 * index + 1;
  const fields = isGrpc
    ? { ':method': 'POST', ':path': `/test.Wire/${kind}`, 'content-type': 'application/grpc', index: String(index) }
    : { ':method': kind, ':path': `/${index}` };
  const block = headerBlock({ ':scheme': 'http', ':authority': 'localhost', ...fields, ...moreFields });
  const body = isGrpc ? grpcMessage('u'.repeat(upload)) : Buffer.alloc(upload, 'u');
  const frames = ['GET', 'HEAD'].includes(kind)
    ? [frame(HEADERS, END_HEADERS | END_STREAM, id, block)]
    : [frame(HEADERS, END_HEADERS, id, block), frame(DATA, 0, id, body), frame(DATA, END_STREAM, id)];
  return reset ? [...frames.slice(0, reset.after), frame(RST_STREAM, 0, id, uint32(reset.code))] : frames;
}

/** HPACK's plainest form: each field as a literal that is not indexed, with a name and a value under 127 bytes. */
function headerBlock(fields) {
  const literal = (text) => [Buffer.from([text.length]), Buffer.from(text)];
  return Buffer.concat(
    Object.entries(fields).flatMap(([name, value]) => [Buffer.alloc(1), ...literal(name), ...literal(value)]),
  );
}

function grpcStatusIn(block) {
  const name = block.indexOf(GRPC_STATUS);
  if (name < 0) return '';
  const value = name + GRPC_STATUS.length + 1;
  return block.toString('latin1', value, value + block[value - 1]);
}

function frame(type, flags, id, payload = Buffer.alloc(0)) {
  return Buffer.concat([uint32(payload.length).subarray(1), Buffer.from([type, flags]), uint32(id), payload]);
}

function setting(id, value) {
  return Buffer.concat([Buffer.from([0, id]), uint32(value)]);
}

function uint32(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
