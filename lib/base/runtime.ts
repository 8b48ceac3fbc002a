/** Bun and Deno have Node's modules and even its `process.version`, but not all of its behaviour. */
export function runtime(): 'Node' | 'Bun' | 'Deno' {
  if ('Bun' in globalThis) return 'Bun';
  return 'Deno' in globalThis ? 'Deno' : 'Node';
}
