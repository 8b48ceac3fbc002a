export const dynamic = 'force-dynamic';

/** This stands for a component that starts loading early, and then has no use for the result. */
export function GET(): Response {
  void Promise.reject(new Error('a prefetch that nobody needed'));
  return new Response('done');
}
