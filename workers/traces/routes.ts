import { Hono } from "hono";
import { z } from "zod";
import { Failure, notFound } from "../../shared/failure.ts";
import { MAX_SPAN_UPLOAD_BYTES, MAX_TRACE_RUNS, MAX_TRACE_SPANS } from "../../shared/limits.ts";
import type { Trace } from "../../shared/trace.ts";
import { authenticate, requireSecretKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import type { AppEnv } from "../http/context.ts";
import { queryParameter } from "../http/listing.ts";
import { runFacts } from "../streams/run-access.ts";
import { runEvents, spanDetails, tracePage, traceTree } from "./official-shapes.ts";
import { readTrace } from "./read-trace.ts";
import { SpanId, SpanUpload, storeSpans } from "./span-store.ts";

const PageSize = z.string().transform(Number).pipe(z.int().min(1));

export const traceRoutes = new Hono<AppEnv>()
  .post("/api/v1/runs/:runId/spans", async (c) => {
    const { environment } = requireSecretKey(await authenticate(c));
    const { id } = await runFacts(c, environment, c.req.param("runId"));
    const { spans } = await readJson(c, SpanUpload, MAX_SPAN_UPLOAD_BYTES);
    await storeSpans(c.env, environment, id, spans);
    return c.json({});
  })
  .get("/api/v1/runs/:runId/spans", async (c) => {
    const { traceId, spans, isTruncated } = await readTrace(c, c.req.param("runId"), 1);
    const outlines = spans.map((span) => ({ ...span, attributes: undefined, events: undefined }));
    return Response.json({ traceId, spans: outlines, isTruncated } satisfies Trace);
  })
  .get("/api/v1/runs/:runId/spans/:spanId", async (c) => {
    // Most spans that are asked for are the run's own, which need no descendant to be read.
    for (const maxRuns of [1, MAX_TRACE_RUNS]) {
      const trace = await readTrace(c, c.req.param("runId"), maxRuns);
      const span = trace.spans.find(({ id }) => id === c.req.param("spanId"));
      if (span) return c.json(spanDetails(trace, span));
    }
    throw notFound("Span");
  })
  .get("/api/v1/runs/:runId/trace", async (c) => {
    const trace = await readTrace(c, c.req.param("runId"), MAX_TRACE_RUNS);
    const size = queryParameter(c, "page[size]", PageSize);
    const after = queryParameter(c, "page[after]", SpanId);
    if (size === undefined && after === undefined) return c.json(traceTree(trace));
    const first = trace.spans.findIndex(({ id }) => id === after) + 1;
    if (after !== undefined && first === 0) throw new Failure(400, "page[after] names no span of this trace");
    return c.json(tracePage(trace, first, size ?? MAX_TRACE_SPANS));
  })
  .get("/api/v1/runs/:runId/events", async (c) =>
    c.json({ events: runEvents(await readTrace(c, c.req.param("runId"), MAX_TRACE_RUNS)) }),
  );
