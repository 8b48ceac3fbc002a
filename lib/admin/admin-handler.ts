import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { checkOptional } from '../base/arguments.js';
import { formatSummaries } from '../context/snapshot/format.js';
import { snapshot } from '../context/snapshot/snapshot.js';
import { summarise } from '../context/snapshot/summary.js';
import { checkLifecycle } from '../lifecycle/brand.js';
import type { Lifecycle } from '../lifecycle/contract.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { StopRequest } from '../process/triggers/stop-request.js';
import { Readiness } from './readiness.js';

export interface AdminOptions {
  /**
   * The `Authorization: Bearer` token for /shutdown and /tree; a wrong one gets 401. Unset or empty: both answer 403.
   * `false`: both are open to whoever can connect. White space around it is ignored.
   */
  token?: string | false | undefined;
  /**
   * /readyz answers 503 while this is false, or fails. If it is async, probes that overlap share one check, and one
   * that hangs answers 503 within a second.
   */
  ready?: (() => boolean | PromiseLike<boolean>) | undefined;
}

const TREE_LIMITS = { top: 1, below: 50, levels: 20 };

type Handler = (request: IncomingMessage, response: ServerResponse, next?: () => void) => void;

interface Route {
  methods: string[];
  needsToken?: true;
  answer(request: IncomingMessage, response: ServerResponse): void;
}

/**
 * Routes for your own server: /livez (200), /readyz (200, and 503 once stopping), /tree (the snapshot as text, or as
 * JSON by `Accept`) and /shutdown (GET or POST; 202 at once). The first three take GET and HEAD. Other paths go to
 * `next`, or get 404.
 */
export function adminHandler(
  app: Lifecycle,
  options?: AdminOptions,
): (request: IncomingMessage, response: ServerResponse, next?: () => void) => void {
  return createAdminHandler('adminHandler(app, options)', app, options, (response) => send(response, 202, 'stopping'));
}

/** @internal `others` are further options that the caller takes. */
export function createAdminHandler(
  call: string,
  app: Lifecycle,
  options: AdminOptions | undefined,
  answerShutdown: (response: ServerResponse) => void,
  others: string[] = [],
): Handler {
  checkLifecycle(call, app);
  // Unlike other wrong arguments, one that may be the token is not quoted.
  if (typeof options === 'string') throw new TypeError(`${call}: options must be an object, such as { token }.`);
  checkKnownOptions(call, options, ['token', 'ready', ...others], app.context);
  const { token, ready = () => true } = options ?? {};
  if (token !== undefined && token !== false && typeof token !== 'string') {
    throw new TypeError(`${call}: token must be a string or false, got a value of type ${typeof token}.`);
  }
  checkOptional(call, 'ready', ready, 'function');
  // A header cannot carry the newline that a token read from a file ends with.
  const secret = token && token.trim();

  const readiness = new Readiness(app, ready);
  const reading = ['GET', 'HEAD'];
  const routes = new Map<string | undefined, Route>([
    ['/livez', { methods: reading, answer: (_, response) => send(response, 200, 'ok') }],
    ['/readyz', { methods: reading, answer: (_, response) => answerReady(readiness, response) }],
    [
      '/tree',
      { methods: reading, needsToken: true, answer: (request, response) => answerTree(app, request, response) },
    ],
    [
      '/shutdown',
      {
        methods: ['GET', 'POST'],
        needsToken: true,
        answer(request, response) {
          // Closing a socket with a body unread would reset it, and the answer could be lost.
          request.resume();
          void app.stop({ cause: new StopRequest('http') });
          answerShutdown(response);
        },
      },
    ],
  ]);

  return (request, response, next) => {
    const route = routes.get(request.url?.split('?')[0]);
    if (!route) return typeof next === 'function' ? next() : send(response, 404, 'not found');
    if (!route.methods.includes(request.method ?? '')) {
      return send(response, 405, 'method not allowed', { allow: route.methods.join(', ') });
    }
    if (route.needsToken && token !== false) {
      if (!secret) return send(response, 403, 'this route is closed, because no token is set');
      if (!hasToken(request, secret)) return send(response, 401, 'wrong token', { 'www-authenticate': 'Bearer' });
    }
    route.answer(request, response);
  };
}

function answerReady(readiness: Readiness, response: ServerResponse): void {
  readiness.probe((state) => send(response, state === 'ready' ? 200 : 503, state));
}

function answerTree(app: Lifecycle, request: IncomingMessage, response: ServerResponse): void {
  if (/\bapplication\/json\b/i.test(request.headers.accept ?? '')) {
    send(response, 200, JSON.stringify(snapshot(app.context)), { 'content-type': 'application/json' });
  } else {
    send(response, 200, formatTreeOf(app));
  }
}

/** The snapshot has no limit, so that the counts are right however many requests there are. */
function formatTreeOf({ context }: Lifecycle): string {
  return formatSummaries(summarise([snapshot(context, { limit: Infinity })], TREE_LIMITS)).join('\n');
}

/** Digests have one length, so the comparison gives away neither the token's bytes nor its size. */
function hasToken(request: IncomingMessage, token: string): boolean {
  const offered = /^Bearer +(.*)$/i.exec(request.headers.authorization ?? '')?.[1] ?? '';
  const digest = (bytes: Buffer): Buffer => createHash('sha256').update(bytes).digest();
  return timingSafeEqual(digest(Buffer.from(offered, 'latin1')), digest(Buffer.from(token)));
}

/** @internal The body can hold clients' paths, so no browser may take it for a page. */
export function send(response: ServerResponse, status: number, text: string, headers?: Record<string, string>): void {
  response.writeHead(status, {
    'content-type': 'text/plain; charset=utf-8',
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
    ...headers,
  });
  response.end(`${text}\n`);
}
