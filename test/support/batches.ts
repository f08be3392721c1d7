import { expect, vi } from "vitest";
import type { TestEnvironment } from "./server.ts";

export const NO_RATE_LIMIT = { batchRateLimitMax: 1_000_000, batchRateLimitRefillRate: 1_000_000 };

export const eventually = <T>(check: () => Promise<T>): Promise<T> =>
  vi.waitFor(check, { timeout: 60_000, interval: 50 });

export const range = (count: number): number[] => Array.from({ length: count }, (_, index) => index);

export const line = (index: number, fields: object = {}): string =>
  JSON.stringify({ index, task: "item", payload: { index }, ...fields });

export const lines = (indexes: number[]): string => indexes.map((index) => `${line(index)}\n`).join("");

export interface Answer {
  status: number;
  headers: Headers;
  body: any;
}

/** The batch routes, called without an SDK. */
export function batchApi(environment: TestEnvironment, credential: string = environment.secretKey) {
  const call = async (path: string, init: Parameters<TestEnvironment["fetch"]>[1] = {}): Promise<Answer> => {
    const headers = { authorization: `Bearer ${credential}`, ...(init.headers as object) };
    const response = await environment.fetch(path, { ...init, headers });
    return { status: response.status, headers: response.headers, body: await response.json() };
  };
  const create = (json: object, headers?: Record<string, string>) =>
    call("/api/v3/batches", { json, headers });
  const until = (id: string, expected: object) =>
    eventually(async () => {
      const { body } = await call(`/api/v2/batches/${id}`);
      expect(body).toMatchObject(expected);
      return body;
    });
  return {
    call,
    create,
    until,
    async open(runCount: number, fields: object = {}): Promise<string> {
      const { status, body } = await create({ runCount, ...fields });
      expect({ status, body }).toMatchObject({ status: 202 });
      return body.id;
    },
    upload: (id: string, body: BodyInit) =>
      call(`/api/v3/batches/${id}/items`, {
        method: "POST",
        body,
        headers: { "content-type": "application/x-ndjson" },
        duplex: "half",
      } as RequestInit),
    processed: (id: string) => until(id, { processing: { completedAt: expect.any(String) } }),

    /** The batch's runs in item order, once Postgres has them. Fails if there is any other run of the batch. */
    async storedRuns(id: string): Promise<any[]> {
      const { runs } = await until(id, { processing: { completedAt: expect.any(String) } });
      return eventually(async () => {
        const rows = await environment.query(
          (sql) =>
            sql`SELECT record FROM runs WHERE environment_id = ${environment.environmentId} AND batch_id = ${id}`,
        );
        expect(rows.length).toBe(runs.length);
        const byId = new Map(rows.map(({ record }) => [record.id, record]));
        return runs.map((runId: string) => byId.get(runId));
      });
    },
  };
}

export const indexesOf = (runs: any[]): number[] => runs.map((run) => JSON.parse(run.payload.data).index);
