import { expect, test } from "vitest";
import { z } from "zod";
import { MAX_NAME_LENGTH } from "./limits.ts";
import { Name, parseWith } from "./schemas.ts";

test.for([[1], [""], ["\0"], ["x".repeat(MAX_NAME_LENGTH + 1)]])(
  "a list is not examined past its first bad item (%#)",
  ([bad]) => {
    let examined = 0;
    const Counted = z.preprocess((item) => (examined++, item), Name);
    expect(() =>
      parseWith(z.object({ names: z.array(Counted) }), { names: ["good", bad, bad, bad] }),
    ).toThrow(/^Invalid request: names\.1: /);
    expect(examined).toBe(2);
  },
);
