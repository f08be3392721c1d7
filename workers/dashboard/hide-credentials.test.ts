import { expect, test } from "vitest";
import { signPublicToken } from "../../shared/public-token.ts";
import { hideCredentials } from "./hide-credentials.ts";

test("credentials are hidden and the rest is kept, wherever the body is split", async () => {
  const key = `tr_prod_${"k".repeat(40)}`;
  const token = await signPublicToken(key, { sub: "env_1", scopes: ["admin"] }, "1h");
  const text = (a, b, c) => `{"é🌊":"${a}","url":"http://x/waitpoint_1/callback/${b}"}\nrun_1 ${c}`;
  const bytes = Buffer.from(text(key, "env_1.c2ln-_", token));
  for (let cut = 0; cut <= bytes.length; cut++) {
    const body = new ReadableStream({
      start(controller) {
        controller.enqueue(bytes.subarray(0, cut));
        controller.enqueue(bytes.subarray(cut));
        controller.close();
      },
    });
    expect(await new Response(hideCredentials(body)).text()).toBe(text("[hidden]", "[hidden]", "[hidden]"));
  }
});
