// The parts of a generated Nest application. Each takes a name, its plan, and the trace, which it tells all that it sees.
import { Readable } from 'node:stream';
import { createParamDecorator, ForbiddenException, Query, StreamableFile } from '@nestjs/common';
import { catchError, concat, defer, EMPTY, finalize, map, of, retry, tap, throwError } from 'rxjs';
import { turn } from '../../support/promises.js';
import { after, inStyle, named, THROWN } from './trace.js';

function failure({ thrown }) {
  return thrown === 'an HttpException' ? new ForbiddenException() : THROWN[thrown]();
}

function fail(plan) {
  throw failure(plan);
}

/** Notes the call, and then does one of `actions` in the planned style. */
function perform(name, plan, trace, seen, actions) {
  trace.note(name, 'is called with', ...seen);
  return inStyle(plan, () => {
    trace.note(name, 'acts');
    return plan.action === 'throw' ? fail(plan) : actions[plan.action]();
  });
}

export function middleware(name, plan, trace) {
  const run = (request, response, next) => {
    const pass = (...outcome) => {
      next(...outcome);
      trace.note(name, 'has passed it on');
    };
    return perform(name, plan, trace, [request.url, response.statusCode], {
      pass,
      'pass from a callback': () => after(plan.delay, pass),
      'pass an error': () => pass(failure(plan)),
      'pass, and throw': () => pass() ?? fail(plan),
      answer: () => void response.end(name),
    });
  };
  return named(name, run);
}

export function guard(name, plan, trace) {
  return {
    canActivate: (host) =>
      perform(name, plan, trace, [host.getClass().name, host.getHandler().name], {
        allow: () => true,
        deny: () => false,
        'allow with an Observable': () => of(true),
      }),
  };
}

export function interceptor(name, plan, trace) {
  const watching = tap({
    next: (value) => trace.note(name, 'sees', value),
    error: (error) => trace.note(name, 'sees the error', error),
    complete: () => trace.note(name, 'sees the end'),
  });
  function intercept(host, next) {
    const handle = (operator = tap()) => {
      const watched = next.handle().pipe(watching, operator);
      return watched.pipe(finalize(() => trace.note(name, 'is finalized')));
    };
    return perform(name, plan, trace, [host.getHandler().name], {
      watch: handle,
      map: () => handle(map((data) => ({ data: typeof data }))),
      catch: () => handle(catchError(() => of({ data: `caught by ${name}` }))),
      retry: () => handle(retry(1)),
      answer: () => of({ data: name }),
    });
  }
  return { intercept };
}

/** Gives the decorator of a parameter: a pipe on the query, or a decorator of its own that has no pipe. */
export function parameter(name, plan, trace) {
  const give = (value) => perform(name, plan, trace, [typeof value], { transform: () => name, decorate: () => name });
  return plan.action === 'decorate' ? createParamDecorator(give)() : Query({ transform: give });
}

export function filter(name, plan, trace) {
  return {
    catch(exception, host) {
      const response = host.switchToHttp().getResponse();
      const answer = () => (response.status ? response.status(418).send(name) : response.end(name));
      return perform(name, plan, trace, [exception, exception?.cause], {
        answer,
        'answer, and throw': () => answer() && fail(plan),
        'return the exception': () => exception,
      });
    },
  };
}

export function handler(name, plan, trace) {
  const tracing = finalize(() => trace.note(name, 'is finalized'));
  const event = of({ data: 'an event' });
  async function* chunks() {
    try {
      yield 'one';
      await turn();
      yield 'two';
    } finally {
      trace.note(name, 'has produced all');
    }
  }
  return (response, ...values) =>
    perform(name, plan, trace, [response.statusCode, ...values], {
      'a value': () => ({ by: name }),
      nothing() {},
      'a throw': () => fail(plan),
      'a file': () => new StreamableFile(Readable.from(chunks())),
      'a stream': () => Readable.from(chunks()),
      'a generator': chunks,
      'a redirect': () => ({ url: '/elsewhere', statusCode: 307 }),
      'an Observable': () => event.pipe(tracing),
      'a slow Observable': () => concat(event, defer(turn).pipe(map(() => ({ data: 'later' })))).pipe(tracing),
      'an empty Observable': () => EMPTY.pipe(tracing),
      'a failing Observable': () =>
        concat(
          plan.delay === 'none' ? EMPTY : event,
          throwError(() => failure(plan)),
        ).pipe(tracing),
      'its own answer': () => response.send(name),
      'its own answer, a microtask later': () => after('microtask', () => response.send(name)),
      'its own answer, and a throw': () => response.send(name) && fail(plan),
    });
}
