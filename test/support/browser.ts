import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { delimiter, join } from "node:path";
import { build } from "esbuild";
import { type Browser, chromium } from "playwright-core";
import { packageRoot } from "../../cli/package.ts";

/** `CHROMIUM_PATH`, else a Chromium on the PATH, else undefined for the one that Playwright installs. */
function findChromium(): string | undefined {
  const directories = (process.env.PATH ?? "").split(delimiter);
  const candidates = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) =>
    directories.map((directory) => join(directory, name)),
  );
  return process.env.CHROMIUM_PATH ?? candidates.find((path) => existsSync(path));
}

export function launchBrowser(): Promise<Browser> {
  return chromium.launch({ executablePath: findChromium() });
}

const PAGE = `<!doctype html><meta charset="utf-8"><title>Test</title><link rel="icon" href="data:,">
<div id="root"></div><script type="module" src="/page.js"></script>`;

/**
 * Bundles a script for the browser and serves it, in a page with `<div id="root">`, from an origin of
 * its own. Give a file's path, or TSX source whose imports resolve from the project's root.
 */
export async function servePage(
  script: { entry: string } | { source: string },
): Promise<{ url: string; close(): Promise<void> }> {
  const { outputFiles } = await build({
    ...("entry" in script
      ? { entryPoints: [script.entry] }
      : { stdin: { contents: script.source, loader: "tsx", resolveDir: packageRoot } }),
    absWorkingDir: packageRoot,
    bundle: true,
    write: false,
    format: "esm",
    platform: "browser",
    jsx: "automatic",
    // The official hooks import some of these lazily, on paths that a browser never takes.
    external: ["node:*"],
    define: { "process.env.NODE_ENV": '"development"' },
    logLevel: "silent",
  });
  const server = createServer((request, response) => {
    const isScript = request.url === "/page.js";
    response.setHeader("content-type", isScript ? "text/javascript" : "text/html");
    response.end(isScript ? outputFiles[0]!.contents : PAGE);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async close() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  };
}
