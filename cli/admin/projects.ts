import { Argument, type Command, Option } from "commander";
import type { EnvironmentWithKey, ProvisionedProject } from "../../database/provision.ts";
import type { Project } from "../../database/tenancy.ts";
import { ENVIRONMENT_TYPES, type Environment } from "../../shared/environment.ts";
import { LOCATION_HINTS } from "../../shared/limits.ts";
import { formatTable } from "../output.ts";
import {
  adminAction,
  ENVIRONMENT_HELP,
  environmentId,
  list,
  pathOf,
  pickOne,
  type Report,
} from "./action.ts";

function locationOption(choices: readonly string[] = LOCATION_HINTS): Option {
  return new Option("--location-hint <region>", "where Cloudflare should create new objects").choices(
    choices,
  );
}

function keysTable(environments: EnvironmentWithKey[]): string {
  return formatTable(
    environments.map((created) => ({
      environment: pathOf(created),
      id: created.id,
      "secret key": created.secretKey,
    })),
  );
}

function reportEnvironments(data: Environment | Environment[]): Report {
  const rows = [data].flat().map((found) => ({
    environment: pathOf(found),
    id: found.id,
    type: found.type,
    location: found.locationHint,
  }));
  return { data, text: formatTable(rows) };
}

export function addProjectCommands(admin: Command): void {
  const projects = admin.command("projects").description("projects");
  adminAction(projects.command("list").description("list projects"), async (api) => {
    const data = await list<Project>(api, "projects");
    const rows = data.map(({ organization, slug, ref, name }) => ({
      project: `${organization}/${slug}`,
      ref,
      name,
    }));
    return { data, text: formatTable(rows) };
  });
  adminAction(
    projects
      .command("create <org> <slug>")
      .description("create a project with dev and prod environments, and print their keys")
      .option("--name <name>", "a name to display")
      .addOption(locationOption()),
    async (api, organization: string, slug: string, { name, locationHint }: Record<string, string>) => {
      const data = await api<ProvisionedProject>("POST", ["projects"], {
        organization,
        slug,
        name,
        locationHint,
      });
      return { data, text: `Created ${data.ref}.\n\n${keysTable(Object.values(data.environments))}` };
    },
  );
}

export function addEnvironmentCommands(admin: Command): void {
  const envs = admin.command("envs").alias("environments").description("environments");
  adminAction(envs.command("list").description("list environments"), async (api) =>
    reportEnvironments(await list<Environment>(api, "environments")),
  );
  const types = ENVIRONMENT_TYPES.map((type) => type.toLowerCase());
  adminAction(
    envs
      .command("create")
      .description("add an environment to a project, and print its key")
      .addArgument(new Argument("<project>", "org/project, the project's slug, or its ref"))
      .argument("<slug>")
      .addOption(new Option("--type <type>", "its kind").choices(types).default("staging"))
      .addOption(locationOption()),
    async (api, name: string, slug: string, flags: { type: string; locationHint?: string }) => {
      const { ref } = pickOne("project", name, await list<Project>(api, "projects"), (project) => ({
        id: project.ref,
        path: `${project.organization}/${project.slug}`,
      }));
      const wanted = {
        projectRef: ref,
        slug,
        type: flags.type.toUpperCase(),
        locationHint: flags.locationHint,
      };
      const data = await api<EnvironmentWithKey>("POST", ["environments"], wanted);
      return { data, text: keysTable([data]) };
    },
  );
  adminAction(
    envs
      .command("update")
      .description("change the location hint; objects that exist stay where they are")
      .argument("<env>", ENVIRONMENT_HELP)
      .addOption(locationOption([...LOCATION_HINTS, "none"]).makeOptionMandatory()),
    async (api, name: string, flags: { locationHint: string }) => {
      const locationHint = flags.locationHint === "none" ? null : flags.locationHint;
      const path = ["environments", await environmentId(api, name)];
      return reportEnvironments(await api<Environment>("PATCH", path, { locationHint }));
    },
  );
}
