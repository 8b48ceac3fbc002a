/** The line from which it is called. */
export function lineOfCaller() {
  return Number(/:(\d+):\d+\)?$/.exec(new Error().stack.split('\n')[2])[1]);
}
