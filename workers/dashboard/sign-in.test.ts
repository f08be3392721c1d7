import { expect, test } from "vitest";
import { signInRoutes } from "./sign-in.ts";

const secrets = { TIDEWAY_ADMIN_TOKEN: "admin", TIDEWAY_ENCRYPTION_KEY: "key" };

async function cookieAt(origin: string): Promise<string[]> {
  const init = { method: "POST", headers: { origin }, body: JSON.stringify({ adminToken: "admin" }) };
  const response = await signInRoutes.request(`${origin}/session`, init, secrets);
  return response.headers.get("set-cookie")!.split("; ");
}

test("the cookie is Secure exactly when the server is reached over HTTPS", async () => {
  expect(await cookieAt("https://tideway.example")).toContain("Secure");
  expect(await cookieAt("http://127.0.0.1:3000")).not.toContain("Secure");
});

test("servers on two ports of one host do not share a cookie's name", async () => {
  const [[first], [second]] = await Promise.all(
    ["http://127.0.0.1:3000", "http://127.0.0.1:3001"].map(cookieAt),
  );
  expect(first.split("=")[0]).not.toBe(second.split("=")[0]);
});
