// An import would load all of node:util's lazy exports, and from Node 22 on that opens stderr.
const { inspect, types } = process.getBuiltinModule('node:util');

export const { isAsyncFunction, isPromise } = types;

const SHALLOW = { depth: 0, customInspect: false, colors: false, maxStringLength: 0, breakLength: Infinity };

/**
 * Unlike `then`, this leaves a rejection unhandled. Only `inspect` can tell, and takes some microseconds. If its text
 * changed, every promise would seem settled, which the specs would show.
 */
export function isPending(promise: Promise<unknown>): boolean {
  try {
    return /^[^{]*\{\s*<pending>/.test(inspect(promise, SHALLOW));
  } catch {
    // Only the value of a settled promise can fail to print.
    return false;
  }
}
