// The errors of a sweep. Each message has to lead to the line by itself, since not every runner prints a cause.

import { fieldOf } from '../base/failures.js';
import { describe, formatTime } from '../base/text.js';
import { isContextError } from '../context/error.js';
import { isUsers, mostTelling } from '../trace/places.js';
import { type Frames, locate, readFrames } from './call-sites.js';
import { areTimersFake, LONGEST_RUN, LONGEST_SILENCE } from './supervision.js';
import { type Fault, type How, MOST_CONTINUATIONS, MOST_POINTS, type Trial } from './trial.js';

const ENDED = { cancel: 'cancelled', timeout: 'timed out', drain: 'drained' };

/** A task that runs several things at once is suspended in several places. */
const MOST_PLACES = 3;

export function faultError(trial: Trial, how: How, fault: Fault): Error {
  const { what, error, isOwnFinding, madeAt, rejection } = fault;
  const thrown = isOwnFinding ? rejection?.error : error;
  const lines = [
    `cancelEverywhere: ${whenIn(trial, how)}, the task ${what}: ${messageOf(error)}`,
    ...(rejection && !isContextError(rejection.error) ? [`it had rejected with: ${describe(rejection.error)}`] : []),
    ...placesIn([stackOf(thrown)]).map((place) => `thrown at ${place}`),
    ...placesIn([madeAt ?? {}]).map((place) => `the promise was made at ${place}`),
    ...aboutPoint(trial),
  ];
  return new Error(lines.join('\n  '), { cause: error });
}

/** For a run that was given up. */
export function unsettledError(trial: Trial, how: How, verdict: 'stuck' | 'too slow', hasAdvance: boolean): Error {
  const stuckAt = placesIn(trial.suspended).map((place) => `still suspended at ${place}`);
  const reason = reasonFor(trial, verdict);
  const advice =
    hasAdvance || trial.isLooping || !areTimersFake() ? [] : ['Under fake timers, pass the option `advance`.'];
  if (!trial.isTouched) {
    const heading = `cancelEverywhere: the task has no end: with its context left alone, ${reason}.`;
    const need = 'A sweep needs a task that ends by itself, so let it stop after a few rounds.';
    return new Error([heading, ...stuckAt, need, ...advice].join('\n  '));
  }
  const heading = `cancelEverywhere: ${whenIn(trial, how)}, the task never settled: ${reason}.`;
  const lines = [heading, ...stuckAt, ...aboutPoint(trial), ...advice];
  return new Error(lines.join('\n  '), { cause: new Error(`The task never settled: ${reason}.`) });
}

export function tooManyPointsError(): Error {
  return new RangeError(
    `cancelEverywhere: the task has no end, or too many points: the limit is ${MOST_POINTS}. ` +
      'Sweep fewer items or rounds. Two or three of each show nearly every fault.',
  );
}

function reasonFor({ isLooping }: Trial, verdict: 'stuck' | 'too slow'): string {
  if (isLooping) return `it went on past the limit of ${MOST_CONTINUATIONS} continuations`;
  if (verdict === 'too slow') return `it ran past the limit of ${formatTime(LONGEST_RUN)}`;
  return `it did nothing for the limit of ${formatTime(LONGEST_SILENCE)}, with no timer or I/O pending`;
}

function whenIn({ isTouched, point }: Trial, how: How): string {
  return isTouched ? `${ENDED[how]} at point ${point}` : 'with its context left alone';
}

function aboutPoint({ isTouched, point, suspendedAtPoint }: Trial): string[] {
  if (!isTouched) return [];
  const places = placesIn(suspendedAtPoint).map(
    (place, index) => `${index === 0 ? 'when its context ended, it was suspended' : 'and'} at ${place}`,
  );
  const where = point === 0 ? ['its context had ended before it was called'] : places;
  return [...where, `To run this point alone, pass { only: ${point} }.`];
}

/** The user's own lines, if any stack has one. */
function placesIn(stacks: Frames[]): string[] {
  const frames = stacks.flatMap((stack) => mostTelling(readFrames(stack)) ?? []);
  const users = frames.filter(isUsers);
  const lines = new Map((users.length > 0 ? users : frames).map((frame) => [`${frame.file}:${frame.line}`, frame]));
  return [...lines.values()].slice(0, MOST_PLACES).map(locate);
}

function stackOf(error: unknown): Frames {
  const stack = fieldOf(error, 'stack');
  return { stack: typeof stack === 'string' ? stack : undefined };
}

/** An assertion's message keeps its lines. */
function messageOf(error: unknown): string {
  const message = fieldOf(error, 'message');
  return typeof message === 'string' && message !== '' ? message.trimEnd().replaceAll('\n', '\n  ') : describe(error);
}
