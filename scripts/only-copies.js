// An ESLint rule for the code that a probe can reach. Whatever it calls has to be declared in the same folder, so
// that neither a built-in which the app has replaced nor the rest of the package can run on top of stuck code.
// A module's top level runs at load, and may take built-ins for later.
import path from 'node:path';

const HARMLESS_GLOBALS = new Set(['undefined', 'Infinity']);
const TAKE_A_PATTERN = new Set(['match', 'matchAll', 'replace', 'replaceAll', 'search', 'split']);
const RUN_HIDDEN_CODE = [
  'ForOfStatement',
  'ForInStatement',
  'SpreadElement',
  'ArrayPattern',
  'ObjectPattern > RestElement',
  'AwaitExpression',
  'TaggedTemplateExpression',
  'ImportExpression',
  "BinaryExpression[operator='instanceof']",
  "BinaryExpression[operator='in']",
];

const runsAfterLoad = (node) =>
  !!node && (/Function|PropertyDefinition/.test(node.type) || runsAfterLoad(node.parent));

export const onlyCopies = {
  create(context) {
    const { sourceCode } = context;
    const report = (node, message) => context.report({ node, message });
    const noPattern = (node) => report(node, 'A regular expression in a probe can corrupt one of the app.');

    function checkMethod({ callee }) {
      if (callee.type !== 'MemberExpression' || !runsAfterLoad(callee)) return;
      const declarations = sourceCode.parserServices.getSymbolAtLocation(callee.property)?.declarations ?? [];
      const folders = declarations.map((each) => path.resolve(each.getSourceFile().fileName, '..'));
      if (folders.length === 0 || folders.some((folder) => folder !== path.dirname(context.filename)))
        report(callee.property, 'This method is not declared in this folder, and the app can replace it.');
    }

    function checkGlobals(scope) {
      for (const { identifier, resolved, isValueReference } of scope.references) {
        if (!isValueReference || resolved?.defs.length > 0 || HARMLESS_GLOBALS.has(identifier.name)) continue;
        if (identifier.name === 'RegExp') noPattern(identifier);
        else if (runsAfterLoad(identifier))
          report(identifier, 'The app can replace a global. Take it at load.');
      }
      scope.childScopes.forEach(checkGlobals);
    }

    return {
      'Literal[regex]': noPattern,
      'MemberExpression > .property, Property > .key': (node) =>
        TAKE_A_PATTERN.has(node.name ?? node.value) && noPattern(node),
      'CallExpression, NewExpression': checkMethod,
      [RUN_HIDDEN_CODE.join(', ')]: (node) =>
        runsAfterLoad(node) &&
        report(node, "This syntax can run an iterator, a getter or a trap of the app's."),
      'Program:exit': () => checkGlobals(sourceCode.scopeManager.globalScope),
    };
  },
};
