import { readdirSync, readFileSync } from "node:fs";
import js from "@eslint/js";
import { parse } from "espree";
import globals from "globals";

// The participant's page and review.html each join their scripts from these folders into one scope.
const JOINED = ["participant/scripts", "labelling", "study"].map((name) => `lca_pipeline/report/${name}`);

function topLevelNames(file) {
  return parse(readFileSync(new URL(file, import.meta.url), "utf8"), { ecmaVersion: "latest" })
    .body.flatMap((node) => node.declarations ?? [node])
    .flatMap((node) => node.id?.name ?? []);
}

const shared = JOINED.flatMap((folder) => readdirSync(new URL(folder, import.meta.url)).map((file) => `${folder}/${file}`))
  .filter((file) => file.endsWith(".js"))
  .flatMap(topLevelNames);

export default [
  { ignores: ["*/", "!lca_pipeline/"] },
  js.configs.recommended,
  { files: ["*.mjs"], languageOptions: { globals: globals.node } },
  {
    files: ["lca_pipeline/**/*.js"],
    languageOptions: { sourceType: "script", globals: globals.browser },
    rules: { eqeqeq: ["error", "smart"], "no-var": "error", "prefer-const": "error" },
  },
  {
    files: JOINED.map((folder) => `${folder}/*.js`),
    languageOptions: { globals: Object.fromEntries(shared.map((name) => [name, "writable"])) },
    rules: {
      "no-redeclare": ["error", { builtinGlobals: false }], // tsc finds clashes between files
      "no-unused-vars": ["error", { vars: "local" }],
    },
  },
];
