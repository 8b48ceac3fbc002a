const ENDLESS = /^\/grpc\.(health\.v1\.Health\/Watch|reflection\.v1(alpha)?\.ServerReflection\/ServerReflectionInfo)$/;

/** Whether its calls are streams that never end by themselves, and whose handlers are not the user's to change. */
export function isEndless({ path, responseStream }: { path: string; responseStream: boolean }): boolean {
  return responseStream && ENDLESS.test(path);
}
