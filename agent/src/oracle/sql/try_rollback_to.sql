begin
  rollback to savepoint {savepoint};
  utgrid_rollback := 0;
exception
  when others then
    utgrid_rollback := sqlcode;
end;
