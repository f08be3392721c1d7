import { Hono } from "hono";
import { notFound } from "../../shared/failure.ts";
import { randomText } from "../../shared/ids.ts";
import type { AppEnv } from "../http/context.ts";
import { assets } from "./assets.generated.ts";

/** A nonce rather than 'self', because this origin also serves files that users uploaded. */
function contentSecurityPolicy(nonce: string): string {
  return [
    "default-src 'none'",
    `script-src 'nonce-${nonce}'`,
    `style-src 'nonce-${nonce}'`,
    "connect-src 'self'",
    "img-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join("; ");
}

/** The same for every path and every visitor: nothing from the request or the database is in it. */
function html(nonce: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>Tideway</title>
<link rel="icon" href="/dashboard/assets/${assets.icon.name}">
<link rel="stylesheet" nonce="${nonce}" href="/dashboard/assets/${assets.styles.name}">
<script type="module" nonce="${nonce}" src="/dashboard/assets/${assets.script.name}"></script>
<body><noscript>The Tideway dashboard needs JavaScript.</noscript></body>
</html>`;
}

export const pageRoutes = new Hono<AppEnv>()
  .get("/assets/:name", (c) => {
    const asset = Object.values(assets).find(({ name }) => name === c.req.param("name"));
    if (!asset) throw notFound("Asset");
    // A name holds a hash of the content.
    return c.body(asset.text, 200, {
      "content-type": asset.type,
      "cache-control": "public, max-age=31536000, immutable",
    });
  })
  .get("/*", (c) => {
    const nonce = randomText(30);
    return c.html(html(nonce), 200, {
      "content-security-policy": contentSecurityPolicy(nonce),
      "cross-origin-opener-policy": "same-origin",
      "referrer-policy": "same-origin",
    });
  });
