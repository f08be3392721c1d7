import type { AppContext } from "./context.ts";

/** Adds headers to the response that a route has made. */
export function setResponseHeaders(c: AppContext, headers: Record<string, string>): void {
  if (c.res.status === 101) return;
  const apply = (): void => {
    for (const name in headers) c.res.headers.set(name, headers[name] ?? "");
  };
  try {
    apply();
  } catch {
    // The headers of a response that came from an object cannot be changed.
    c.res = new Response(c.res.body, c.res);
    apply();
  }
}
