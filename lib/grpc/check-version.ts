// This runs at the import, because a class of this folder extends one that older releases lack. It goes by what a
// release has, since a bundled program has no package.json to read.
import * as grpc from '@grpc/grpc-js';

const { ServerCredentials, ServerInterceptingCall } = grpc as Partial<typeof grpc>;

// The first came with 1.12 and is not public. The second came with 1.14 and is, so later releases will keep it.
const isSupported =
  'getWatcherCount' in (ServerCredentials?.prototype ?? {}) ||
  'getAuthContext' in (ServerInterceptingCall?.prototype ?? {});

if (!isSupported) throw new Error('stoptree/grpc needs @grpc/grpc-js 1.12 or later.');
