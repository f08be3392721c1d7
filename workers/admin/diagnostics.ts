import { Hono } from "hono";
import { describeDatabase, oldestSealedKey, readsAreFresh } from "../../database/diagnostics.ts";
import { sleep } from "../../shared/backoff.ts";
import { Failure, messageOf, tooLarge } from "../../shared/failure.ts";
import { newId } from "../../shared/ids.ts";
import { MAX_PROBE_BYTES, PROBE_GAP_MS, PROBE_PIECES } from "../../shared/limits.ts";
import { unseal } from "../../shared/secrets.ts";
import { type AppEnv, query } from "../http/context.ts";

/** The caller is the operator and no user's data is involved, so a fault's own message is shown. */
function explain(error: unknown): never {
  throw error instanceof Failure ? error : new Failure(502, messageOf(error), { code: "check_failed" });
}

async function storesObjects(bucket: R2Bucket): Promise<boolean> {
  const key = `diagnostics/${newId("probe")}`;
  await bucket.put(key, key);
  const text = await (await bucket.get(key))?.text();
  await bucket.delete(key);
  return text === key;
}

function slowEvents(): ReadableStream<Uint8Array> {
  let sent = 0;
  return new ReadableStream({
    async pull(controller) {
      if (sent > 0) await sleep(PROBE_GAP_MS);
      controller.enqueue(new TextEncoder().encode(`data: ${sent}\n\n`));
      if (++sent === PROBE_PIECES) controller.close();
    },
  });
}

/** The server's half of `tideway doctor`. */
export const diagnosticRoutes = new Hono<AppEnv>()
  .get("/token", (c) => c.json({ ok: true }))
  .get("/database", async (c) => c.json(await query(c, describeDatabase).catch(explain)))
  .post("/fresh-reads", async (c) =>
    c.json({ ok: await query(c, (sql) => readsAreFresh(sql, newId("probe"))).catch(explain) }),
  )
  .get("/encryption", async (c) => {
    const sealed = await query(c, oldestSealedKey).catch(explain);
    const opened = sealed && (await unseal(c.env.TIDEWAY_ENCRYPTION_KEY, sealed).catch(() => undefined));
    return c.json({ ok: sealed === undefined || opened !== undefined });
  })
  .post("/storage", async (c) => c.json({ ok: await storesObjects(c.env.STORAGE).catch(explain) }))
  .post("/upload", async (c) => {
    let firstAt: number | undefined;
    let bytes = 0;
    for await (const piece of c.req.raw.body?.values({ preventCancel: true }) ?? []) {
      firstAt ??= Date.now();
      bytes += (piece as Uint8Array).length;
      if (bytes > MAX_PROBE_BYTES) throw tooLarge("The request body", MAX_PROBE_BYTES);
    }
    return c.json({ spreadMs: Date.now() - (firstAt ?? Date.now()) });
  })
  .get("/events", (c) => c.body(slowEvents(), 200, { "content-type": "text/event-stream" }));
