import { afterEach, expect, it, vi } from "vitest";
import { configure } from "./config.ts";
import { InternalServerError, NotFoundError, request } from "./http.ts";

afterEach(() => configure({}));

it("retries as configured, unless the call says otherwise, and throws an error known by its status", async () => {
  const retry = { maxAttempts: 7, minTimeoutInMs: 0 };
  configure({ baseURL: "http://127.0.0.1:1", accessToken: "unused", requestOptions: { retry } });
  const fetch = vi.fn(async () => new Response(null, { status: 503 }));
  const error: unknown = await request("GET", "/", { fetch }).catch((thrown) => thrown);
  expect([error instanceof InternalServerError, error instanceof NotFoundError]).toEqual([true, false]);
  expect(fetch).toHaveBeenCalledTimes(7);
  await expect(request("GET", "/", { fetch, retry: { maxAttempts: 2 } })).rejects.toThrow("503");
  expect(fetch).toHaveBeenCalledTimes(9);
});
