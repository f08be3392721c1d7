// The program of a process that builds or fetches one version. That runs the config and its extensions, which are
// the user's code.
import { messageOf } from "../../shared/failure.ts";
import type { BuildMessage, BuildRequest } from "./build-in-child.ts";
import { buildProject } from "./bundling/build-project.ts";
import { prepareVersion } from "./bundling/prepare-version.ts";
import { dieWithParent } from "./processes/process-group.ts";

const send = process.send?.bind(process);
process.send = undefined;

function tell(message: BuildMessage): void {
  send?.(message, () => {});
}

async function build(request: BuildRequest): Promise<void> {
  const onDirectories = (directories: string[]): void => tell({ type: "directories", directories });
  try {
    const version = await ("deployed" in request
      ? prepareVersion({ ...request, version: request.deployed })
      : buildProject({ ...request, onDirectories }));
    tell({ type: "built", version });
  } catch (error) {
    tell({ type: "failed", message: messageOf(error) });
  }
}

dieWithParent();
process.on("message", (request: BuildRequest) => void build(request));
