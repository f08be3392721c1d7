import { readFileSync } from "node:fs";
import type { Command } from "commander";
import { expect, test } from "vitest";
import { packagePath } from "./package.ts";
import { createProgram } from "./program.ts";

/** Every command that does something, by its full name. */
function actionsOf(parent: Command, prefix = ""): [string, Command][] {
  return parent.commands.flatMap((command): [string, Command][] => {
    const name = prefix + command.name();
    return command.commands.length > 0 ? actionsOf(command, `${name} `) : [[name, command]];
  });
}

const actions = actionsOf(createProgram());

test("every command and flag explains itself in --help", () => {
  const silent = actions.filter(
    ([, command]) => !command.description() || command.options.some((option) => !option.description),
  );
  expect(silent.map(([name]) => name)).toEqual([]);
});

test("every command that prints data takes --json", () => {
  const withoutJson = actions.filter(([, { options }]) => !options.some(({ long }) => long === "--json"));
  const printsNoData = /^(init|dev|run|endpoint (add|remove))$/;
  expect(withoutJson.map(([name]) => name).filter((name) => !printsNoData.test(name))).toEqual([]);
});

test("the operations page lists the commands", () => {
  const page = readFileSync(packagePath("docs/operations.md"), "utf8");
  const listed = [...page.matchAll(/^\| `tideway (\w+)/gm)].map(([, name]) => name);
  expect(listed).toEqual(createProgram().commands.map((command) => command.name()));
});
