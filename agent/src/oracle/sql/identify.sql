declare
  utgrid_host varchar2(256);
begin
  if not dbms_utility.is_cluster_database then
    utgrid_host := sys_context('userenv', 'server_host');
  end if;
  :host_name := utgrid_host;
  :database_name := sys_context('userenv', 'db_unique_name');
  :container_name := sys_context('userenv', 'con_name');
  :schema_name := sys_context('userenv', 'current_schema');
  :login_name := sys_context('userenv', 'session_user');
  :edition_name := sys_context('userenv', 'session_edition_name');
  :session_id := sys_context('userenv', 'sid');
  :serial_number := to_char({serial});
  :instance_number := sys_context('userenv', 'instance');
end;
