import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { temporaryFolder } from "../../../test/support/cli.ts";
import { readProjectLock } from "./lock-files.ts";

it.for([
  [
    "Yarn 1",
    "yarn.lock",
    `# yarn lockfile v1\n
"@a/b@^1.0.0", "@a/b@^1.1.0":\n  version "1.2.0"\n  resolved "https://r.example/@a/b/-/b-1.2.0.tgz#00"\n  dependencies:\n    version "^9"\n
"alias@npm:c@^2":\n  version "2.0.0"\n  resolved "https://r.example/c/-/c-2.0.0.tgz"\n
"d@git+https://g.example/d.git":\n  version "3.0.0"\n  resolved "git+https://g.example/d.git#00"\n`,
  ],
  [
    "later Yarn",
    "yarn.lock",
    `__metadata:\n  version: 8\n
"@a/b@npm:^1.0.0":\n  version: 1.2.0\n  resolution: "@a/b@npm:1.2.0"\n
"alias@npm:c@^2":\n  version: 2.0.0\n  resolution: "c@npm:2.0.0"\n
"d@patch:d@npm%3A3.0.0#./d.patch":\n  version: 3.0.0\n  resolution: "d@patch:d@npm%3A3.0.0#./d.patch"\n`,
  ],
  [
    "pnpm 8",
    "pnpm-lock.yaml",
    "packages:\n  /@a/b@1.2.0(c@2.0.0): {}\n  /c@2.0.0: {}\n  g.example/d/00: { name: d, version: 3.0.0 }",
  ],
  [
    "pnpm 9",
    "pnpm-lock.yaml",
    "packages:\n  '@a/b@1.2.0': {}\n  c@2.0.0: {}\n  d@https://g.example/d.tgz: { version: 3.0.0 }",
  ],
])("reads the lock file of %s", async ([, name, text], test) => {
  const dir = await temporaryFolder(test);
  writeFileSync(join(dir, name!), text!);
  expect(readProjectLock(dir)?.packages).toMatchObject([
    { name: "@a/b", version: "1.2.0", isFromRegistry: true },
    { name: "c", version: "2.0.0", isFromRegistry: true },
    { name: "d", version: "3.0.0", isFromRegistry: false },
  ]);
});
