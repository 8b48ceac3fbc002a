type Runtime = 'Node' | 'Bun' | 'Deno';

let known: Runtime | undefined;

/** Bun and Deno have Node's modules and even its `process.version`, but not all of its behaviour. */
export function runtime(): Runtime {
  known ??= (['Bun', 'Deno'] as const).find((name) => name in globalThis) ?? 'Node';
  return known;
}
