export const operationEndpoints = {};
