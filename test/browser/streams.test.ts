import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { lines, openRun, range } from "../streams/support.ts";
import { launchBrowser, servePage } from "../support/browser.ts";
import { startProxy } from "../support/proxy.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";

declare const streams: typeof import("../../sdk/streams/index.ts").streams;
declare const seen: unknown[];

let env: TestEnvironment;
let browser: Browser;
let site: Awaited<ReturnType<typeof servePage>>;
let page: Page;

beforeAll(async () => {
  const source = 'import { streams } from "./sdk/index.ts"; Object.assign(window, { streams, seen: [] });';
  [env, browser, site] = await Promise.all([createEnvironment(), launchBrowser(), servePage({ source })]);
  page = await browser.newPage();
  await page.goto(site.url);
});
afterAll(() => Promise.all([browser.close(), site.close()]));

test("a plain EventSource resumes after a reset, and closes when the run ends", async ({
  onTestFinished,
}) => {
  const run = await openRun(env);
  const proxy = await startProxy(env.apiUrl);
  onTestFinished(() => proxy.close());
  const closed = page.evaluate((url) => {
    const source = new EventSource(url);
    source.onmessage = ({ lastEventId, data }) => seen.push([lastEventId, JSON.parse(data)]);
    return new Promise((resolve) => {
      source.onerror = () => source.readyState === EventSource.CLOSED && resolve(seen);
    });
  }, `${proxy.url}${run.readPath}?format=events&access_token=${run.token}`);

  const values = range(6).map((n) => ({ text: `line\n${n}` }));
  await run.post(lines(values.slice(0, 3)));
  await page.waitForFunction(() => seen.length === 3);
  expect(proxy.resetAll()).toBeGreaterThan(0);
  await run.post(lines(values.slice(3)), 3);
  await run.finish();
  expect(await closed).toEqual(values.map((value, n) => [String(n), value]));
});

test.for([700 * 1024, 5 * 1024 * 1024])(
  "a page on another origin can read the 413 for %i quotes",
  async (count) => {
    const run = await openRun(env);
    const answer = await page.evaluate(
      async ({ url, token, count }) => {
        const body = JSON.stringify({ data: '"'.repeat(count / 2) });
        const response = await fetch(url, {
          method: "POST",
          headers: { authorization: `Bearer ${token}` },
          body,
        });
        return [response.status, (await response.json()).error];
      },
      { url: `${env.apiUrl}/realtime/v1/streams/${run.id}/input/in`, token: run.token, count },
    );
    expect(answer).toEqual([413, expect.stringMatching(/\d{7} bytes.*1048576 bytes/)]);
  },
);

test("the SDK writes and reads in a page", async () => {
  const run = await openRun(env);
  const values = await page.evaluate(
    async ({ baseURL, accessToken, target }) => {
      const requestOptions = { clientConfig: { baseURL, accessToken } };
      await streams.append({ from: "page" }, { target, requestOptions });
      for await (const value of await streams.read(target, { requestOptions })) return value;
    },
    { baseURL: env.apiUrl, accessToken: env.secretKey, target: run.id },
  );
  expect(values).toEqual({ from: "page" });
});
