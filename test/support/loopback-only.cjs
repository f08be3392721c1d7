// Preloaded into the official CLI and, through NODE_OPTIONS, into every process that it starts.
// The CLI looks up its latest version and a list of bundler externals on third-party hosts, and
// has no switch for either.
const LOOPBACK_HOSTS = new Set(["127.0.0.1", "localhost", "[::1]"]);
const realFetch = globalThis.fetch;

globalThis.fetch = async (input, init) => {
  const url = new URL(input instanceof Request ? input.url : input);
  if (LOOPBACK_HOSTS.has(url.hostname)) return realFetch(input, init);
  // A thrown error would be retried for 7.5 s; a refusal with this header is final.
  return Response.json(
    { error: `Tests may not reach ${url.host}` },
    { status: 403, headers: { "x-should-retry": "false" } },
  );
};
