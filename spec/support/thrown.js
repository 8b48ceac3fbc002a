/** What `action` throws. It fails the spec if nothing is thrown. */
export function thrown(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('expected an error, and none was thrown');
}
