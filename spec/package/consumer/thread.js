import { workerMain } from 'stoptree/worker';

workerMain((ctx, number) => number * 2);
