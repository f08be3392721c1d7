import type { BuildLayer } from "../../../sdk/tasks/build-extension.ts";

type Variables = Record<string, string>;

export interface BuildCommand {
  command: string;
  env: Variables;
}

/** What one extension needs of the runner's machine. */
export interface HostNeed {
  id: string;
  packages: string[];
  instructions: string[];
  /** Values for the instructions' `ARG` lines. */
  args: Variables;
}

/** What a version's layers ask of every machine that runs it. It is kept in the version's archive. */
export interface Setup {
  commands: BuildCommand[];
  host: HostNeed[];
  /** Variables that say where things lie, and so differ between machines. */
  hostVariables: Variables;
  conditions: string[];
}

export interface LayerPlan {
  setup: Setup;
  /** Commands that change a database, which run once for a deploy and not on each runner. */
  migrations: BuildCommand[];
  variables: Variables;
}

const MIGRATION = /\bprisma\b.*\bmigrate deploy\b/;
/** Extensions expect a version to lie in this folder. */
const APP_FOLDER = /(?<=^|[\s"'=:])\/app(?=$|[/\s"'])/g;

export function withAppFolder(text: string, folder: string): string {
  return text.replace(APP_FOLDER, () => folder);
}

function select(
  variables: Record<string, string | undefined> = {},
  keep = (_name: string, _value: string): boolean => true,
): Variables {
  return Object.fromEntries(
    Object.entries(variables).flatMap(([name, value]) =>
      value !== undefined && keep(name, value) ? [[name, value]] : [],
    ),
  );
}

export function planLayers(layers: BuildLayer[], stored: Variables): LayerPlan {
  const setup: Setup = { commands: [], host: [], hostVariables: {}, conditions: [] };
  const plan: LayerPlan = { setup, migrations: [], variables: {} };
  const buildEnv = Object.assign({}, ...layers.map((layer) => select(layer.build?.env))) as Variables;
  // A runner has the stored variables and its own, so their values need not lie in the archive.
  const constants = select(buildEnv, (name, value) => value !== stored[name] && value !== process.env[name]);
  for (const { id, commands = [], image, deploy = {}, conditions = [] } of layers) {
    for (const command of commands) {
      if (MIGRATION.test(command)) plan.migrations.push({ command, env: buildEnv });
      else setup.commands.push({ command, env: constants });
    }
    if (image)
      setup.host.push({
        id,
        packages: image.pkgs ?? [],
        instructions: image.instructions ?? [],
        args: constants,
      });
    setup.conditions.push(...conditions);
    const given = select(
      { ...deploy.env, ...deploy.secretEnv },
      (name) => deploy.override === true || !(name in stored),
    );
    for (const [name, value] of Object.entries(given)) {
      const isPlace = value.startsWith("/") && (image !== undefined || commands.length > 0);
      (isPlace ? setup.hostVariables : plan.variables)[name] = value;
    }
  }
  return plan;
}
