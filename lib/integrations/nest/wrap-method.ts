import { hasMethod } from '../../base/arguments.js';
import { patch } from '../../base/patch.js';
import { unsupported } from '../unsupported.js';

/** @internal `patch`, for a private method of Nest's, which a later release may lack. */
export const patchNest: typeof patch = (target, name, replacement) => {
  if (!hasMethod(target, name)) throw unsupported('Nest', String(name));
  return patch(target, name, replacement);
};
