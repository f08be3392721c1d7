import type { Browser, BrowserContextOptions, Locator, Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { inEnvironment, type Scene } from "../../api/support.ts";
import { signIn } from "../../dashboard/support.ts";
import { launchBrowser } from "../../support/browser.ts";
import type { EnvironmentOptions, TestEnvironment } from "../../support/server.ts";

let browser: Browser;

/** One Chromium for the calling file. */
export function useBrowser(): void {
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser.close());
}

export interface Visit extends Scene {
  page: Page;
  /** Loads a page of this environment. */
  open(path: string): Promise<unknown>;
  /** The panel with this title. */
  panel(title: string): Locator;
  click(button: string): Promise<void>;
}

interface VisitOptions extends EnvironmentOptions {
  context?: BrowserContextOptions;
  signedOut?: boolean;
  create?: () => Promise<TestEnvironment>;
}

/** A test's body, in an environment and a browser profile of its own. A script error or a policy violation fails it. */
export function visit(body: (visit: Visit) => Promise<unknown>, options: VisitOptions = {}) {
  const run = async (scene: Scene) => {
    const context = await browser.newContext(options.context);
    onTestFinished(() => context.close());
    const page = await context.newPage();
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => {
      if (message.type() === "error" && !message.text().startsWith("Failed to load resource"))
        faults.push(message.text());
    });
    if (!options.signedOut) {
      const [name, value] = (await signIn(scene)).cookie.split("=");
      await context.addCookies([
        { name, value, domain: "127.0.0.1", path: "/dashboard", sameSite: "Strict" },
      ]);
    }
    await body({
      ...scene,
      page,
      open: (path) => page.goto(`${scene.apiUrl}/dashboard/${scene.environmentId}${path}`),
      panel: (name) => page.getByRole("region", { name, exact: true }),
      click: (name) => page.getByRole("button", { name, exact: true }).click(),
    });
    expect(faults).toEqual([]);
  };
  return inEnvironment(run, options, options.create);
}

/** Asserts on what the page comes to show. */
export function eventually<T>(read: () => Promise<T>) {
  return expect.poll(read, { timeout: 30_000, interval: 50 });
}

export function runStatus(page: Page) {
  return eventually(() => page.locator(".page-head .status").textContent());
}
