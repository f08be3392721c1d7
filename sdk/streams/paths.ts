export function streamPath(runId: string, ...segments: string[]): string {
  // A URL parser would resolve these two away, even when they are escaped.
  const bad = [runId, ...segments].find((segment) => ["", ".", ".."].includes(segment));
  if (bad !== undefined) throw new TypeError(`"${bad}" cannot be a run id or a stream's key`);
  return `/realtime/v1/streams/${[runId, ...segments].map(encodeURIComponent).join("/")}`;
}
