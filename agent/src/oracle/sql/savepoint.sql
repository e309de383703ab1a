savepoint {savepoint};
