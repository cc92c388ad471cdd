// The lint rules for all JavaScript. Prettier takes care of the layout.

import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["**/target/"] },
  js.configs.recommended,
  {
    // One binding a line, and control flow written as control flow.
    rules: {
      curly: "error",
      eqeqeq: "error",
      "max-depth": ["error", 4],
      "max-lines-per-function": [
        "error",
        { max: 70, skipBlankLines: true, skipComments: true },
      ],
      "no-multi-assign": "error",
      "no-nested-ternary": "error",
      "no-return-assign": ["error", "always"],
      "no-sequences": ["error", { allowInParentheses: false }],
      "no-unused-expressions": "error",
      "no-var": "error",
      "no-void": "error",
      "one-var": ["error", "never"],
      "prefer-const": "error",
      "no-restricted-syntax": [
        "error",
        {
          selector: "CallExpression[callee.property.name='forEach']",
          message: "Write a `for ... of` loop.",
        },
        {
          selector:
            "VariableDeclarator[id.type='ArrayPattern'][init.type='ArrayExpression']",
          message: "Declare each variable on a line of its own.",
        },
        {
          selector:
            "AssignmentExpression[left.type='ArrayPattern'][right.type='ArrayExpression']",
          message: "Assign each variable on a line of its own.",
        },
      ],
    },
  },
  { files: ["testing/**"], languageOptions: { globals: globals.node } },
  {
    files: ["host/src/web/page/**", "testing/browser/**"],
    languageOptions: { globals: globals.browser },
  },
];
