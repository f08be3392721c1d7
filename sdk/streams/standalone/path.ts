/** A name's slashes stay, so the URL is the one that any other client of the protocol would be given. */
export function standalonePath(name: string): string {
  const segments = name.split("/");
  // A URL drops or resolves such segments, which would name another stream.
  if (segments.some((segment) => ["", ".", ".."].includes(segment))) {
    throw new TypeError(`No part of a stream's name may be empty, "." or "..": ${JSON.stringify(name)}`);
  }
  return `/v1/stream/${segments.map(encodeURIComponent).join("/")}`;
}
