import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { basename, delimiter, join } from "node:path";
import { LOAD_CHECK_TIMEOUT_MS } from "../../../shared/limits.ts";
import { type HostNeed, type Setup, withAppFolder } from "./layers.ts";

const OTHER_NAMES: Record<string, string[]> = {
  python: ["python3"],
  "google-chrome-stable": ["google-chrome", "chromium", "chromium-browser"],
};
/** Prints those of its arguments that are not installed. */
const FIND_PYTHON_PACKAGES = `import sys, importlib.metadata as m
for name in sys.argv[1:]:
  try: m.version(name)
  except m.PackageNotFoundError: print(name)`;

function findProgram(name: string): string | undefined {
  const folders = (process.env.PATH ?? "").split(delimiter);
  return [...(OTHER_NAMES[name] ?? []), name]
    .flatMap((candidate) => folders.map((folder) => join(folder, candidate)))
    .find((path) => existsSync(path));
}

function outputOf(program: string, args: string[]): string {
  return spawnSync(program, args, { encoding: "utf8", timeout: LOAD_CHECK_TIMEOUT_MS }).stdout ?? "";
}

function hasSystemPackage(spec: string): boolean {
  const [name = ""] = spec.split("=");
  return (
    findProgram(name) !== undefined ||
    outputOf("dpkg-query", ["-W", "-f=${Status}", "--", name]).includes("ok installed")
  );
}

function missingPythonPackages({ instructions, args }: HostNeed, python: string, folder: string): string[] {
  const file = /pip install .*-r (\S+)/.exec(instructions.join("\n"))?.[1];
  if (file === undefined) return [];
  const path = join(folder, file);
  const text = args.REQUIREMENTS_CONTENT ?? (existsSync(path) ? readFileSync(path, "utf8") : "");
  const names = text.match(/^\w[\w.-]*(?=$|[\s[=<>~!;])/gm) ?? [];
  return outputOf(python, ["-c", FIND_PYTHON_PACKAGES, ...names])
    .split(/\s+/)
    .filter(Boolean);
}

/** Finds on this machine the programs that extensions expect, and says what is not there. */
export function checkHost(
  { host, hostVariables }: Setup,
  folder: string,
): { env: Record<string, string>; warnings: string[] } {
  const env: Record<string, string> = {};
  const missing: string[] = [];
  for (const [name, value] of Object.entries(hostVariables)) {
    const expected = withAppFolder(value, folder);
    const found = process.env[name] ?? (existsSync(expected) ? expected : findProgram(basename(value)));
    env[name] = found ?? expected;
    if (found === undefined) missing.push(`${value} (or set ${name})`);
  }
  for (const need of host) {
    missing.push(
      ...need.packages.filter((name) => !hasSystemPackage(name)).map((name) => `the system package ${name}`),
    );
    const python = env.PYTHON_BIN_PATH;
    if (python)
      missing.push(
        ...missingPythonPackages(need, python, folder).map((name) => `the Python package ${name}`),
      );
  }
  const withInstructions = host.filter((need) => need.instructions.length > 0).map((need) => need.id);
  const offer = "`tideway deploy --dockerfile` writes a Dockerfile for a runner that has everything";
  if (missing.length > 0) {
    return {
      env,
      warnings: [`This machine lacks what build extensions need: ${missing.join(", ")}. ${offer}`],
    };
  }
  const unchecked = `The Dockerfile lines of ${withInstructions.join(", ")} are not run on this machine. ${offer}`;
  return { env, warnings: withInstructions.length > 0 ? [unchecked] : [] };
}

/** For a runner of deployed versions. Its build context is the project, from which instructions may copy files. */
export function dockerfileFor(host: HostNeed[], tidewayVersion: string): string {
  const packages = new Set(["ca-certificates", "openssl", ...host.flatMap((need) => need.packages)]);
  const instructions = host.flatMap(({ instructions: lines, args }) =>
    lines.map((line) => {
      const value = args[/^ARG (\w+)$/.exec(line)?.[1] ?? ""];
      return value === undefined ? line : `${line}=${JSON.stringify(value)}`;
    }),
  );
  return [
    "# A Tideway runner. Start it with TRIGGER_API_URL and TRIGGER_SECRET_KEY.",
    "FROM node:22-bookworm-slim",
    "WORKDIR /runner",
    `RUN apt-get update && apt-get install -y --no-install-recommends ${[...packages].join(" ")} && rm -rf /var/lib/apt/lists/*`,
    ...instructions,
    `RUN npm install --global tideway@${tidewayVersion}`,
    "USER node",
    'CMD ["tideway", "run", "--deployed"]',
    "",
  ].join("\n");
}
