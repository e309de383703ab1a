declare
  utgrid_raised varchar2(10) := 'N';
  utgrid_rollback integer;
  utgrid_ended varchar2(1) := 'N';
  utgrid_stack varchar2(32767);
  utgrid_backtrace varchar2(32767);
  utgrid_transaction varchar2(250);
begin
  {savepoints}
  if :action is not null then
    dbms_application_info.set_module('utPLSQL', :action);
  end if;
  dbms_application_info.set_client_info(:client_info);
  dbms_output.enable(null);
  {before}
  utgrid_transaction := dbms_transaction.local_transaction_id(true);
  begin
    {call};
  exception
    when others then
      utgrid_raised := 'Y';
      utgrid_stack := dbms_utility.format_error_stack;
      utgrid_backtrace := dbms_utility.format_error_backtrace;
      {named_exceptions}
  end;
  if nvl(dbms_transaction.local_transaction_id(false), 'none') <> utgrid_transaction then
    utgrid_ended := 'Y';
  end if;
  begin
    {after}
  exception
    when others then
      utgrid_backtrace := substr(utgrid_backtrace, 1, 2000) || substr(dbms_utility.format_error_stack, 1, 2000);
  end;
  dbms_application_info.set_client_info(null);
  {rollback}
  :rollback_code := to_char(utgrid_rollback);
  :raised := utgrid_raised;
  :ended := utgrid_ended;
  :stack := substr(utgrid_stack, 1, 4000);
  :backtrace := substr(utgrid_backtrace, 1, 4000);
  :schema_name := sys_context('userenv', 'current_schema');
  {read_output}
end;
