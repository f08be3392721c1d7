/** Stands in for your own server: it serves the page, and holds the secret key that the browser must not. */
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { build } from "esbuild";
import { chat } from "tideway/ai";
import { auth } from "tideway/sdk";

type Client = { baseURL: string; accessToken: string };

async function bundlePage(baseURL: string): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [join(import.meta.dirname, "page.tsx")],
    bundle: true,
    write: false,
    format: "esm",
    jsx: "automatic",
    define: { TIDEWAY_URL: JSON.stringify(baseURL) },
  });
  return outputFiles.map(({ text }) => text).join("");
}

const startChat = chat.createStartSessionAction("assistant");

// A real server first checks, in both of these, that the chat belongs to the signed-in user.
const actions: Record<string, (chatId: string) => Promise<{ publicAccessToken: string }>> = {
  "POST /start": (chatId) => startChat({ chatId }),
  "POST /token": async (chatId) => {
    const scopes = { read: { sessions: chatId }, write: { sessions: chatId } };
    return { publicAccessToken: await auth.createPublicToken({ scopes }) };
  },
};

export async function startAppServer(client: Client): Promise<{ url: string; close(): void }> {
  const files: Record<string, [type: string, text: string]> = {
    "GET /": ["text/html", await readFile(join(import.meta.dirname, "index.html"), "utf8")],
    "GET /page.js": ["text/javascript", await bundlePage(client.baseURL)],
  };
  const server = createServer((request, response) => {
    const [path, query] = (request.url ?? "").split("?");
    const route = `${request.method} ${path}`;
    const [file, action] = [files[route], actions[route]];
    const reply = (status: number, type: string, text: string): unknown =>
      response.writeHead(status, { "content-type": type }).end(text);
    if (file) return reply(200, ...file);
    if (!action) return reply(404, "text/plain", "Not found");
    auth
      .withAuth(client, () => action(new URLSearchParams(query).get("chatId") ?? ""))
      .then(
        (result) => reply(200, "application/json", JSON.stringify(result)),
        (error: Error) => reply(500, "text/plain", error.message),
      );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close() {
      server.closeAllConnections();
      server.close();
    },
  };
}
