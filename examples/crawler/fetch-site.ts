import { type Context, group, retry } from 'stoptree';

const MOST_AT_ONCE = 4;
const TIMEOUT = 10_000;

/** The HTML of every page that links lead to from `start`, within its origin. It prints each address as it gets there. */
export async function fetchSite(ctx: Context, start: URL): Promise<string[]> {
  const seen = new Set<string>();
  const pages: string[] = [];

  await group(
    ctx,
    (_, go) => {
      function visit(url: URL): void {
        url.hash = '';
        if (url.origin !== start.origin || seen.has(url.href)) return;
        seen.add(url.href);
        void go(async (ctx) => {
          const page = await retry(ctx, (ctx) => fetchPage(ctx, url), { attempts: 4, timeout: TIMEOUT });
          if (page === undefined) return console.log(`skipped ${url.href}`);
          console.log(`fetched ${url.href}`);
          pages.push(page);
          linksIn(page, url).forEach(visit);
        });
      }
      visit(start);
    },
    { limit: MOST_AT_ONCE },
  );
  return pages;
}

/** It throws only for what may go better next time. A dead link, a redirect or an image gives undefined. */
async function fetchPage(ctx: Context, url: URL): Promise<string | undefined> {
  const response = await fetch(url, { signal: ctx.signal, redirect: 'manual' });
  if (response.status >= 500 || response.status === 429) throw new Error(`${url.href} answered ${response.status}`);
  const isPage = response.ok && response.headers.get('content-type')?.startsWith('text/html');
  // The attempt's context ends when this returns, and with it a body that has not been read.
  return isPage ? await response.text() : undefined;
}

function linksIn(page: string, base: URL): URL[] {
  const targets = Array.from(page.matchAll(/href="([^"]*)"/g), ([, target = '']) => target);
  return targets.filter((target) => URL.canParse(target, base.href)).map((target) => new URL(target, base));
}
