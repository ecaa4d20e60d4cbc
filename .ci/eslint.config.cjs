// The rules for JavaScript. .ci/lint-javascript installs what this requires.
const fs = require("node:fs");
const path = require("node:path");
const js = require("@eslint/js");
const espree = require("espree");
const globals = require("globals");

const SCRIPTS = "capstore/web/scripts";
// These are older than the rules. Don't add to them.
const EXEMPT = [
  ...["address", "alerts", "base", "cards", "clock", "common", "controls", "drawing", "index"],
  ...["page", "results", "sources", "timebar"],
];

// The map's scripts are joined into one, so each may use what another declares at its top level.
function sharedNames() {
  const folder = path.join(__dirname, "..", SCRIPTS);
  return fs
    .readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(".js"))
    .map((name) => fs.readFileSync(path.join(folder, name), "utf8"))
    .flatMap((text) => espree.parse(text, { ecmaVersion: "latest" }).body)
    .flatMap((node) =>
      (node.declarations ?? [node])
        .filter(({ id }) => id?.name)
        .map(({ id }) => [id.name, node.kind === "let" ? "writable" : "readonly"]),
    );
}

module.exports = [
  { ignores: [".venv/", "quickstart-output/", ...EXEMPT.map((name) => `${SCRIPTS}/${name}.js`)] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: ["error", "smart"],
      "no-eval": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  { files: ["**/*.cjs", "**/*.mjs"], languageOptions: { globals: globals.node } },
  { files: ["**/*.js"], languageOptions: { globals: globals.browser } },
  {
    files: [`${SCRIPTS}/**/*.js`],
    languageOptions: {
      sourceType: "script",
      globals: { L: "readonly", ...Object.fromEntries(sharedNames()) },
    },
    rules: {
      "no-redeclare": ["error", { builtinGlobals: false }],
      "no-unused-vars": ["error", { vars: "local" }],
    },
  },
];
