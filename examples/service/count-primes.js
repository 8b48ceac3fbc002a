// Runs in a worker thread and never yields. It sees its caller's cancellation all the same.
// It is JavaScript because each request starts a thread, and each thread would have to start a TypeScript loader.
import { workerMain } from 'stoptree/worker';

function isPrime(number) {
  for (let divisor = 2; divisor * divisor <= number; divisor++) if (number % divisor === 0) return false;
  return true;
}

workerMain((ctx, below) => {
  console.log(`worker: counting the primes below ${below}`);
  let primes = 0;
  try {
    for (let number = 2; number < below; number++) {
      ctx.throwIfDone();
      if (isPrime(number)) primes++;
    }
    return primes;
  } finally {
    console.log(`worker: ${ctx.err ? 'gave up' : 'finished'} after ${primes} primes`);
  }
});
