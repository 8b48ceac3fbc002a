// The tools that `npm ci --prefix spec/interop/tools` installs.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

/** The absolute path of a file in one of those packages. */
export function toolPath(path) {
  try {
    return require.resolve(path);
  } catch (cause) {
    throw new Error(`${path} is missing. Run: npm ci --prefix spec/interop/tools`, { cause });
  }
}

export function parseYaml(text) {
  return require(toolPath('yaml')).parse(text);
}
