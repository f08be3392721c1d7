// The program that loads a version before it is deployed, and tells its parent what the version declares.
import { messageOf } from "../../../shared/failure.ts";
import type { CheckResult } from "./deploy-project.ts";
import { loadBundle } from "./load-bundle.ts";
import type { LoadableVersion } from "./loadable-version.ts";

function tell(result: CheckResult): void {
  process.send?.(result);
}

process.once("disconnect", () => process.exit(1));
process.once("message", (version: LoadableVersion) => {
  loadBundle(version).then(
    ({ manifest }) => tell({ manifest }),
    (error: unknown) => tell({ failure: messageOf(error) }),
  );
});
